"""The nodes, the medium between them, and what a run counted."""
