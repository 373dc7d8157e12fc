"""The public Space, and its kinds: fine, multiscale, skeleton, snapshot, and a user's own."""
