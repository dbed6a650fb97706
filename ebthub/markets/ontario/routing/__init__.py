"""Where each participant is, and whether a document may go there."""
