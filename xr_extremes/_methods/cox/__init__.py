"""Cox extremal processes (Dirrler, Schlather and Strokorb)."""
