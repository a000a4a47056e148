"""What is measured over a run. Private."""
