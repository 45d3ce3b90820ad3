#!lua
-- Queues the results that follow in ARGV again, each for `args.destinations` alone.
for number, ecg_id in ipairs(args.ecg_ids) do
  for _, destination in ipairs(args.destinations) do
    redis.call('XADD', RESULTS, '*', 'ecg_id', ecg_id, 'result', ARGV[number + 1], 'received_at', now,
      'only', destination)
  end
end
