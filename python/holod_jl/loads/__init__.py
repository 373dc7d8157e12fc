"""Sources, boundary data and initial data, as the fine loads that a space takes."""
