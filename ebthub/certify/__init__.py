"""Certify a hub, ours or anyone's, by running scenarios against it from the outside."""
