"""From a laboratory's file to comparisons."""
