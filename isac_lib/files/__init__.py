"""Channels in, results out. docs/files.md describes the formats."""

from isac_lib.files.archive import load_result, save_result
from isac_lib.files.channels import load_channels

__all__ = ["load_channels", "load_result", "save_result"]
