from ebthub.cli import main

main()
