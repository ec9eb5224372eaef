"""The asv suite. It uses public names only, so that it runs against any commit."""
