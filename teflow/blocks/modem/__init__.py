"""From packets to bursts, through relays, and back."""
