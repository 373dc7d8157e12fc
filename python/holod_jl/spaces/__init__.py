"""The public Space, and its kinds: the fine one, the paper's LOD space, and a user's own."""
