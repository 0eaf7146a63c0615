from streamfill.cli import main

main()
