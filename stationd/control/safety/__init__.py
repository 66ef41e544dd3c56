"""The laser permit, and the reasons to withhold it or to stop tracking."""
