"""Write a schema set from a family's XSDs and a few of its documents."""
