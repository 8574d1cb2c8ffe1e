"""What keeps results safe to share: neutral labels for people, and no figure about very few records."""
