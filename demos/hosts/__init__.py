"""SymKaCD inside other programs and solvers. Each demo checks itself against a direct solve."""
