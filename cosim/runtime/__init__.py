"""What jobs need of the machine: threads, progress bars and local workers."""
