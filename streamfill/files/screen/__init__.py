"""Keep from the streams what looks like a loss, or like a reading, and is none.

A stream judges each message as it comes. A file can be read ahead, and a few thousand rows show
what one row cannot: that a blank comes back every hour, or that a row lies between two samples.
So rows pass in blocks. Each device's part of a block is a `Track` of arrays, which four checks
study: `events`, `sentinels`, `blanks` and `pauses`. They give rows a `Treatment`, never another
text, and each says in a note what it held back.
"""
