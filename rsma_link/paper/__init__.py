"""The experiments of Luo and Mao's paper, and its claims beside what they measure."""
