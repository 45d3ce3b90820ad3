#!lua flags=allow-oom
-- In one step: stores the result (ARGV[2]) and evidence (ARGV[3]), announces it and retires the job.
-- With `args.letter` the recording is kept as a dead letter. A job that another worker has finished,
-- or that a later submission has replaced, changes nothing.
local job = key('job', args.ecg_id)
local queue, entry, announce, again, transport, cart, received_at, policy_json = unpack(redis.call(
  'HMGET', job, 'queue', 'entry', 'announce', 'again', 'transport', 'cart', 'received_at', 'policy'))
local current = queue == args.queue and entry == args.entry

if current then
  local policy = cjson.decode(policy_json)
  -- What the destinations were told stays as it is, unless the ECG was replayed.
  if announce == '1' or again == '1' or not is_announced(args.ecg_id) then
    store_result(ARGV[2], {announce = announce == '1', backfill = queue == 'backfill', transport = transport,
      cart = cart, received_at = received_at}, policy)
  end
  if #ARGV[3] > 0 then keep_evidence(args.ecg_id, ARGV[3], policy) end
  if args.letter then store_dead_letter(redis.call('HGET', job, 'recording')) end
  retire_entry(queue, entry)
  redis.call('DEL', job)
  count(args.status)
  local minute = key('minute', math.floor(now / 60))
  if redis.call('INCR', minute) == 1 then redis.call('EXPIRE', minute, 3720) end
end
return {current and 1 or 0, args.take_next and take_job() or false}
