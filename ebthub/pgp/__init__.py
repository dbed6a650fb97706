"""OpenPGP: recognise, open and seal messages; make and judge keys."""
