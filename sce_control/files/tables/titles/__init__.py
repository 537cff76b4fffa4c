"""What the titles of columns say."""
