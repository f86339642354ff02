"""The experiments behind the notebooks, as tables, and the paper's claims judged from them."""
