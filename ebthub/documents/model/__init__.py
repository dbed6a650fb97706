"""What rests on xmlschema's model of a schema. It is slow to load, and judging a document never needs it."""
