"""``highd score``: the exam, its witness, and the one number."""
