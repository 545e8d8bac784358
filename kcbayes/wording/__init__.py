"""The sentences for findings. Nothing here computes, and nothing here knows a comparison."""
