"""Tree files, and tables about their tips."""
