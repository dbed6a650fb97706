"""The acknowledgement: what each of its parts is for, and the template that fills them in."""
