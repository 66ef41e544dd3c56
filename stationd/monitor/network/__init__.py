"""Joins the measurements of many stations into fixes."""
