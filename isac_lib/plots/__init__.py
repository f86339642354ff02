"""Figures. Each module draws tables or solutions; `style` makes them fit an IEEE column."""
