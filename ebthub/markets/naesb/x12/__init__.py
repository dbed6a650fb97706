"""X12 envelopes and the 997. What is inside a transaction set is not checked: that needs the licensed X12 tables."""
