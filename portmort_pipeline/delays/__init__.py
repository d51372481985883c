"""The delay in reporting deaths: seen between extracts, learned from many, or fitted to one."""
