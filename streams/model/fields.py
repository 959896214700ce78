from streams.model.records import MAX_LOTS as MAX_LOTS
