"""What a log implies about everyone: fitted models, estimates and their errors."""
