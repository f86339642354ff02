"""What the other modules lean on: input checks, warnings of unit slips, arrays and threads."""
