"""A message from its acceptance to its arrival: states, repeats, order, settling and mailboxes."""
