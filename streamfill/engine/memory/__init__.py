"""What a channel remembers, and where compiled code keeps its scratch.

Each sample is written to the `ring`, which is as long as a kernel and also takes the open gap, and
to the longer `history`, which models are fitted to. `state` lays out these and what was learned,
`buffers` allocates them, and `snapshot` turns them into bytes and back, through `migration` if an
earlier release wrote them. The `workspace` is shared by all channels and is never saved.
"""
