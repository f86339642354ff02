"""A design on actual samples: measured SINRs, a real quantiser, and target detection."""
