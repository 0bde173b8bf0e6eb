"""What makes the manual: the site, the pictures and the walkthroughs' output. Not installed."""
