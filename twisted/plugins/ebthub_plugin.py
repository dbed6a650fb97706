from twisted.application.service import ServiceMaker

ebthub = ServiceMaker("ebthub", "ebthub.tap", "A hub for energy-market documents.", "ebthub")
