from kininfer.cli import main

main()
