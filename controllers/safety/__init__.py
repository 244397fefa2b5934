"""What the SCMPC and the shield share: the worst case, threats, escapes and the filter."""
