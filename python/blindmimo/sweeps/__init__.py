"""Monte Carlo comparisons of receivers, in pieces that can run anywhere and in any order."""
