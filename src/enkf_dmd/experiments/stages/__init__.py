"""What the workflow's jobs do, one module for each stage."""
