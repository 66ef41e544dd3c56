"""A target as a site sees it: looks, passes and the Track."""
