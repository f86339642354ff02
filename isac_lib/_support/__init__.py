"""What the other modules lean on: input checks, warnings of unit slips, threads and stacks."""
