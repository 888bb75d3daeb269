"""From what users have to checked, named float columns."""
