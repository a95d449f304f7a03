from designopt.cli import main

main()
