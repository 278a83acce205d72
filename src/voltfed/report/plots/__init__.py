"""Figures as plain descriptions, and the two ways of drawing one."""
