"""Passes over a market that give more than its labels: regret, advantage, a policy's decisions."""
