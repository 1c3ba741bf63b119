"""Storm's explicit DRN format."""
