"""What every method shares: its variables, its penalised equations and their sandwich."""
