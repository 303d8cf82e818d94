"""Trees as flat arrays, walked without recursion."""
