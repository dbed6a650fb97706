"""Who is known to the hub: parties, their keys and logins, and operators."""
