"""Section VI of Park and Heath: its experiments, figures and claims."""
