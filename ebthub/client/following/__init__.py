"""What a spoke keeps of its hub, and updates on the signed word of the hub: keys, certificate and schema sets."""
